"""Names, types and scopes, run in order by `checker`; then the warnings, in `lint`."""

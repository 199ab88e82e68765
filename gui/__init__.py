"""The desktop program. Start it with `cbmlang.gui.launch.main`; importing this loads no Qt."""

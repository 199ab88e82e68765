"""Processes of many members that move independently, and share only costs and limits."""

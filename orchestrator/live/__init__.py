"""Starting, wiring and recording real daemons."""

"""Reading tables as people save them. Every table, in a node or the orchestrator, comes here."""

"""Every measured figure in docs/performance.md. Run them on an otherwise idle machine."""

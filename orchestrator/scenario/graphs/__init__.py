"""Reading a network from files: tables of nodes and edges, GraphML and GML."""

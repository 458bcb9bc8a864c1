"""node-curves.csv: each node's MSD in each round."""

import numpy as np

from ...protocol.storage import replacing
from ...protocol.vectors import Array
from .curve import decibels
from .folder import Folder
from .spreadsheet import csv_text


def write_node_curves(folder: Folder, ids: list[str], node_msd: Array) -> None:
    if not folder.kept:
        return
    with replacing(folder.path / "node-curves.csv") as file:
        file.write(csv_text([["round", *(f"msd_db[{id}]" for id in ids)]]).encode())
        table = np.column_stack([np.arange(len(node_msd)), decibels(node_msd)])
        np.savetxt(file, table, ["%d"] + ["%.6f"] * len(ids), delimiter=",")

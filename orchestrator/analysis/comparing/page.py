"""comparison.html: the figure and the table in one file, with no script."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from ...dashboard.plots import save
from .variant import SETTLED_DB

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ margin: 0 auto; padding: 16px; max-width: 860px; background: #fff; color: #1b1f24;
  font: 14px/1.45 system-ui, sans-serif; overflow-wrap: break-word; }}
h1 {{ margin: 0; font-size: 20px; }}
table {{ width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 4px 8px; border-bottom: 1px solid #dde1e6; text-align: right; }}
td {{ white-space: nowrap; }}
th:first-child, td:first-child {{ text-align: left; }}
th, .soft {{ color: #5b6470; font-weight: normal; }}
</style>
</head>
<body>
<h1>{title}</h1>
<p class="soft">{subtitle}</p>
{content}
<p class="soft">{method}</p>
<p>{links}</p>
</body>
</html>
"""
_MSD = (
    "The MSD is the mean over the last tenth of the rounds. Bands and intervals are those of a "
    "mean over the runs, at 95%, and dashed lines are the theory."
)
_RMSE = "The settled RMSE is that of the last half of the samples, each predicted before learning."
_BOTH = (
    f" A curve has settled when it first comes within {SETTLED_DB:g} dB of its final level. The "
    "numbers sent are those of the whole network."
)


def content(figure: Figure, rows: list[list[str]], notes: list[str]) -> str:
    """The figure, the table and the notes."""
    picture = io.BytesIO()
    save(figure, picture, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    lines = [
        f'<img src="{source}" alt="The curve of each variant" style="width:100%;max-width:760px">',
        '<div style="overflow-x:auto"><table>',
    ]
    for i, row in enumerate(rows):
        tag = "td" if i else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    lines.append("</table></div>")
    if notes:
        lines += ["<ul>", *(f"<li>{escape(note)}</li>" for note in notes), "</ul>"]
    return "\n".join(lines)


def page(title: str, subtitle: str, body: str, has_truth: bool, files: list[str]) -> str:
    return _PAGE.format(
        title=escape(title),
        subtitle=escape(subtitle),
        content=body,
        method=(_MSD if has_truth else _RMSE) + _BOTH,
        links=" · ".join(f'<a href="{name}">{name}</a>' for name in files),
    )

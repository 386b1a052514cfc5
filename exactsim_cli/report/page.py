"""report.html: one file with its pictures inside, and no script."""

import base64
import itertools
from html import escape

from exactsim_cli.report.destination import folder_name
from exactsim_cli.report.folder import Folder
from exactsim_cli.report.layout import Sheet

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 1100px; margin: 2em auto;
  padding: 0 1em }
h1 { font-size: 1.5em } h2 { font-size: 1.15em; margin-top: 2em; border-top: 1px solid #d0d7de; padding-top: 1em }
p { margin: .3em 0 } div { overflow-x: auto } table { border-collapse: collapse; margin: 1em 0 }
caption { text-align: left; font-weight: 600; white-space: nowrap } th { border-bottom: 1px solid #57606a }
th, td { padding: .15em .7em; text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.label { text-align: left } tbody tr:nth-child(even) { background: #f6f8fa }
img { width: 540px; max-width: 100%; margin-top: 1em }
"""


class Page:
    """Collects the parts of report.html. Every picture also goes into the folder as a PNG."""

    def __init__(self, folder: Folder, title: str) -> None:
        self.folder, self.title = folder, escape(title)
        self.parts: list[str] = []
        self.names: set[str] = set()

    def heading(self, text: str) -> None:
        self.parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, *lines: str) -> None:
        self.parts += [f"<p>{escape(line)}</p>" for line in lines]

    def table(self, sheet: Sheet) -> None:
        def row(tag: str, cells: list[str]) -> str:
            kinds = [' class="label"' * (i < sheet.labels) for i in range(len(cells))]
            return (
                "<tr>"
                + "".join(
                    f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True)
                )
                + "</tr>"
            )

        body = "".join(row("td", cells) for cells in sheet.rows)
        head = f"<caption>{escape(sheet.title)}</caption><thead>{row('th', sheet.header)}</thead>"
        self.parts.append(f"<div><table>{head}<tbody>{body}</tbody></table></div>")

    def picture(self, name: str, png: bytes) -> None:
        stem = folder_name(name)
        unique = next(
            n for k in itertools.count(1) if (n := stem + f"-{k}" * (k > 1)).casefold() not in self.names
        )
        self.names.add(unique.casefold())
        self.folder.draft(f"{unique}.png").write_bytes(png)
        self.parts.append(
            f'<img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        )

    def draft(self) -> None:
        head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{self.title}</title>'
        body = "\n".join([f"<h1>{self.title}</h1>", *self.parts])
        head += f"<style>{_STYLE}</style>"
        html = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
        self.folder.draft("report.html").write_text(html, encoding="utf-8")

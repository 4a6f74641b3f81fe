"""Pages that exist only in the site. They are written to docs/_generated, which git ignores."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
GENERATED = ROOT / "docs/_generated"


def write_pages(folder, pages):
    """Make a folder hold just these texts, by file name. Sphinx rereads a file that is touched, so few are."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in folder.iterdir():
        if path.name not in pages:
            path.unlink()
    for name, text in pages.items():
        path = folder / name
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def toctree(entries, caption=None):
    """MyST that puts pages in the sidebar, and shows nothing on the page itself."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])

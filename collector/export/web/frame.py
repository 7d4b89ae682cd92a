"""The frame of the pages that the collector renders itself: the manual's and the report."""

from html import escape


def framed(title: str, kind: str, root: str, link: str, article: str) -> str:
    """`root` is the way up to the main page. `link` for the header and `article` are markup."""
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<link rel="icon" href="{root}icon.svg">
<link rel="stylesheet" href="{root}style.css">
<script src="{root}theme.js"></script>
<body class="{kind}">
<header><a id="home" href="{root}">whichlink</a>{link}
<button id="theme" type="button" aria-label="Switch between light and dark">◐</button></header>
<article>{article}</article>
"""

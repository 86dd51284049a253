"""Office documents, RTF and EPUB: the words that their pages show.

Start at `package.py`, or at `rtf.py`. The usual libraries for these formats are made for editing,
and pass over footnotes, text boxes or comments, so the XML is read directly.
"""

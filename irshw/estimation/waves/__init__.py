"""With line of sight, the channel across a surface is a few waves. This finds them.

`dictionary` says what a wave is. In a few readings, `screening` and `search` find candidates,
`posterior` fits them, and `pursuit` decides how many to believe. `image` finds them in a channel
that has been measured element by element.
"""

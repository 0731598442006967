"""Files as people save them, turned into clean arrays. Nothing ambiguous is guessed."""

"""R's serialisation format, in which R saves files and exchanges values with Python."""

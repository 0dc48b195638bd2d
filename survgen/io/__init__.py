"""Files in and out: tables of every kind, saved documents, and text made safe for other programs."""

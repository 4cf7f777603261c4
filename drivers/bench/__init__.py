"""A whole bench: building it from its bench file, checking its state and switching it off."""

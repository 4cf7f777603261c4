"""How commands reach an instrument: VISA, serial ports and installed drivers, with retries."""

"""What crosses the wire: messages, their encoding, keys, and how a socket is made."""

"""The HTTP gateway: a client that any language can use. It needs the extra `http`."""

"""The publishing end: `Topic` drives a `SendState` over the socket of a `Publisher`."""

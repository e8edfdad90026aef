"""The live page. It calls the library, and holds no statistics of its own."""

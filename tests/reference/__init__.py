"""A second implementation of the language, for expected mode, to which the engine is held.

It follows the rules in docs/language.md, and shares the parser's syntax tree with the product, and nothing else.
"""

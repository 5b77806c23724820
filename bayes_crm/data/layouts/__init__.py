"""The layouts that people bring, each turned into the standard columns."""

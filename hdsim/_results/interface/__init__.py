"""The classes that users hold: results, contrasts and nodewise fits."""

"""The policies of chapters 3 and 4 of Yu's thesis, which model a point's rank instead of its readings."""

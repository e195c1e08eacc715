"""Labels: from the files of annotation tools to what they say of each second of a day."""

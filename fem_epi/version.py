"""The release, and the format number that stored files carry."""

VERSION = "0.1.0"
FORMAT = 1

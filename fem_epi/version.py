"""The release, and the format number that stored files carry."""

VERSION = "0.2.0"
FORMAT = 1

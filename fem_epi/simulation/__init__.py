"""How does an epidemic run its course?"""

"""Stores 1000 keys with pylibmc. Usage: warm.py default|BEHAVIOUR HOST:PORT:WEIGHT..."""

import sys

import pylibmc

client = pylibmc.Client(sys.argv[2:], behaviors={} if sys.argv[1] == "default" else {sys.argv[1]: True})
for i in range(1000):
    assert client.set(f"user:{i}:é", str(i).encode())

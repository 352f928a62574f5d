"""The staging role: alerts, signals and instruments in, stages out.

1. Intakes check the inputs and write them to the staging inbox. It has one partition, which records their order.
2. The router reads it. It keeps the clock and every name's history, and assesses nothing. It relays each input to the
   partitions of the book that need it.
3. Each of those is an ordinary `Book` with a share of the instruments. It gets all that bears on them, in the recorded
   order, so their stages are those that a single book would give.
"""

"""The fast search of `auto`: annealing over continuous positions, with exact sight.

One primitive serves every move. A node is lifted, walks a few steps over the gain that the
others leave, and is dropped again, or stays out if it earns less than the price of a node.
`field` is the sensing model and `network` the link model; `moves` knows neither rule.
"""

"""Everything that predicts, behind the one protocol of `protocol.py`. Its nodes nest.

Joined                outputs tied by a copula
  Average             a weighted average
    Member            a model's posterior, which averages its
      Draw            process at one draw, seen through its output scale
    LinearSum         principal components' scores times their loadings
"""

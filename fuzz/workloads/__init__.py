"""Standard workloads, reproduced bit for bit: exchange-core's and the spot exchange's."""

version: "0.1.0"
description: A transmit-power guard that holds radios inside rolling RF-exposure limits
license: MIT

version: "0.2.0"
description: A transmit-power guard that holds radios inside rolling RF-exposure limits
license: MIT

name: txguard
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig

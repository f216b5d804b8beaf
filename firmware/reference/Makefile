# `make` builds the reference firmware. `make qemu` also starts it, with its serial port at
# socket://127.0.0.1:$(PORT). For another board, add board_NAME.c and board_NAME.ld, and set BOARD=NAME.
BOARD = mps2
CPU = cortex-m4
PORT = 5555
CC = arm-none-eabi-gcc
OBJCOPY = arm-none-eabi-objcopy
QEMU = qemu-system-arm

FLAGS = -std=c99 -Os -g -mcpu=$(CPU) -mthumb -ffreestanding -nostdlib -Wall -Wextra -Wconversion -Werror -I..
SOURCES = ../txguard.c ../txguard_device.c calls.c main.c string.c board_$(BOARD).c

# Built every time, which takes a second, so that no change of an option is missed.
.PHONY: firmware qemu
firmware:
	$(CC) $(FLAGS) -T board_$(BOARD).ld -o $(BOARD).elf $(SOURCES) $(EXTRA) -lgcc

# QEMU reloads the raw image at each reset. With the ELF it would also wipe the store's RAM.
qemu: firmware
	$(OBJCOPY) -O binary $(BOARD).elf $(BOARD).bin
	exec $(QEMU) -machine mps2-an386 -nodefaults -nic none -display none -kernel $(BOARD).bin \
		-serial tcp:127.0.0.1:$(PORT),server=on,nodelay=on $(QEMU_EXTRA)

# make        checks rover.vdta, and builds build/rover.elf from it
# make run    drives a simulated rover with that firmware, under QEMU
# make test   runs rover.test on the board

RID ?= rid
PYTHON ?= python3
CC = arm-none-eabi-gcc
CPU = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
CFLAGS = -O2 -g -std=c99 -Wall -Wextra -Werror -pedantic
LINK = $(CC) $(CPU) $(CFLAGS) -Ibuild -nostartfiles -T ../board/mps2.ld -Wl,--gc-sections

.PHONY: all run test clean
.DELETE_ON_ERROR:

all: build/rover.elf

# This writes build/rover.h and build/rover_test.c too.
build/rover.c: rover.vdta rover.test $(shell command -v $(RID))
	$(RID) check --deny-hazards rover.vdta
	$(RID) compile rover.vdta --out build --test rover.test

build/rover.o: build/rover.c Makefile
	$(CC) $(CPU) $(CFLAGS) -c $< -o $@

# With no system calls to link to, whatever wants a heap fails to build.
build/rover.elf: main.c link.c board.c build/rover.o link.h board.h ../board/mps2.ld
	$(LINK) $(filter %.c %.o,$^) -lm -o $@

# The same object as in the firmware. This program prints and exits through QEMU's semihosting.
build/rover_test.elf: ../board/startup.c build/rover.o ../board/mps2.ld
	$(LINK) --specs=rdimon.specs build/rover_test.c $(filter %.c %.o,$^) -lm -o $@

run: build/rover.elf
	$(PYTHON) simulator.py $<

test: build/rover_test.elf
	qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -semihosting -kernel $<

clean:
	rm -rf build

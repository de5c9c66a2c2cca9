# `make run` builds the library and the C examples, and runs them. The crawler builds with CMake.

CFLAGS ?= -O2
LIBRARY := $(abspath $(or $(CARGO_TARGET_DIR),../target))/c
EXAMPLES := build/loop build/plugins

.PHONY: all run library clean

all: $(EXAMPLES)

run: all
	build/loop
	build/plugins

library:
	$(MAKE) -C .. BUILD="$(LIBRARY)"

build/%: %.c check.h library
	@mkdir -p build
	$(CC) -std=c99 -Wall -Wextra -pedantic $(CFLAGS) -I../include -o $@ $< -pthread \
		"$(LIBRARY)/release/librecrawl.a" $$(cat "$(LIBRARY)/release/system-libs")

clean:
	rm -rf build

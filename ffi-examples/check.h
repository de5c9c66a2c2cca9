// Ends the program with the library's message if a call fails.

#ifndef CHECK_H
#define CHECK_H

#include <recrawl.h>
#include <stdio.h>
#include <stdlib.h>

static inline void check(recrawl_result result) {
    if (result != RECRAWL_OK) {
        fprintf(stderr, "recrawl: %s\n", recrawl_last_error());
        exit(1);
    }
}

#endif

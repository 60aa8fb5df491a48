// Checks of what a C function returns.
#ifndef OUTCOME_H
#define OUTCOME_H

#include <nearbox.h>
#include <string.h>

#include "check.h"

#define COUNT(array) (sizeof(array) / sizeof(*(array)))
#define SUCCEEDS(call) FAILS(call, NEARBOX_CODE_OK, "")
#define FAILS(call, code, words) outcome_at((call), (code), (words), __FILE__, __LINE__)

static inline void outcome_at(nearbox_error *error, nearbox_code code, const char *words, const char *file, int line) {
    const char *message = nearbox_error_message(error);
    check_at(nearbox_error_code(error) == code && strstr(message, words), error ? message : "no error", file, line);
    nearbox_error_free(error);
}

#endif

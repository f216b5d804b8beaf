// All that is needed of a C library. Leave this out where there is one.
#include <stddef.h>
#include <stdint.h>

void *memset(void *to, int value, size_t size) {
    for (uint8_t *byte = to; size--;) *byte++ = (uint8_t)value;
    return to;
}

void *memcpy(void *to, const void *from, size_t size) {
    for (size_t i = 0; i < size; i++) ((uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    return to;
}

#include <stdint.h>

/* The size of a greedy matching of edges given as u << 32 | v. `matched` starts as zeros. */
int64_t greedy_matching(const uint64_t *keys, int64_t count, uint8_t *matched) {
    int64_t size = 0;
    for (int64_t i = 0; i < count; i++) {
        uint32_t u = keys[i] >> 32, v = (uint32_t)keys[i];
        if (!matched[u] && !matched[v]) {
            matched[u] = matched[v] = 1;
            size++;
        }
    }
    return size;
}

#include <stdint.h>

/* The size of a greedy matching of edges given as u << ID_BITS | v. `matched` starts as zeros.
   The compiler's command line defines KEY and ID_BITS. */
int64_t greedy_matching(const KEY *keys, int64_t count, uint8_t *matched) {
    int64_t size = 0;
    for (int64_t i = 0; i < count; i++) {
        uint32_t u = keys[i] >> ID_BITS, v = keys[i] & (((KEY)1 << ID_BITS) - 1);
        if (!matched[u] && !matched[v]) {
            matched[u] = matched[v] = 1;
            size++;
        }
    }
    return size;
}

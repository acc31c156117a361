#include "reachd/base/suggest.h"

#include "reachd/base/util.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

#define LONGEST_WORD 48

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* The letters to add, drop, replace or swap with a neighbour to turn `a` into `b`. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t cost[LONGEST_WORD + 1][LONGEST_WORD + 1] = {{0}};

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t replace = cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]);
            size_t add_or_drop = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;

            cost[i][j] = MIN(replace, add_or_drop);
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                cost[i][j] = MIN(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[a_length][b_length];
}

const char *suggest_word(const char *typed, const char *const *words)
{
    size_t typed_length = strlen(typed);
    size_t least = SIZE_MAX;
    const char *nearest = NULL;

    for (; *words && typed_length <= LONGEST_WORD; words++) {
        size_t length = strlen(*words);
        if (length > LONGEST_WORD)
            continue;

        size_t distance = edit_distance(typed, typed_length, *words, length);
        size_t shared = MIN(typed_length, length);
        bool same_start = shared >= 3 && strncasecmp(typed, *words, shared) == 0;
        if ((same_start || distance <= (MAX(typed_length, length) + 1) / 3) && distance < least) {
            least = distance;
            nearest = *words;
        }
    }
    return nearest;
}

static int letter_fold(char letter)
{
    return letter == '_' || letter == ' ' ? '-' : tolower((unsigned char)letter);
}

int word_compare(const char *a, const char *b)
{
    while (*a && letter_fold(*a) == letter_fold(*b)) {
        a++;
        b++;
    }
    return letter_fold(*a) - letter_fold(*b);
}

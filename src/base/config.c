/* Reading keys and typed values from the tree. */
#include "reachd/base/config.h"

#include "reachd/base/suggest.h"
#include "reachd/base/units.h"

#include <assert.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void config_format_error(const struct config_node *node, struct error *error, const char *format,
                         ...)
{
    char message[ERROR_MESSAGE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    error_format(error, EINVAL, "%s:%u:%u: %s", node->file, node->line, node->column, message);
}

static int word_index(const char *word, const char *const *words)
{
    for (int i = 0; words[i]; i++)
        if (word_compare(word, words[i]) == 0)
            return i;
    return -1;
}

static int unknown_word_fail(const struct config_node *node, const char *what,
                             const char *const *words, struct error *error)
{
    const char *nearest = suggest_word(node->text, words);
    char list[ERROR_MESSAGE_SIZE] = "";
    size_t used = 0;

    if (nearest)
        return config_fail(node, error, "unknown %s \"%.64s\"; did you mean \"%s\"?", what,
                           node->text, nearest);
    for (size_t i = 0; words[i] && used < sizeof(list); i++)
        used += (size_t)snprintf(list + used, sizeof(list) - used, "%s%s", i ? ", " : "", words[i]);
    return config_fail(node, error, "unknown %s \"%.64s\"; expected one of: %s", what, node->text,
                       list);
}

const struct config_node *config_get(const struct config_node *map, const char *key)
{
    for (size_t i = 0; map && map->kind == CONFIG_MAP && i < map->count; i++)
        if (word_compare(map->keys[i]->text, key) == 0)
            return map->items[i];
    return NULL;
}

int config_require(const struct config_node *map, const char *key, const struct config_node **out,
                   struct error *error)
{
    *out = config_get(map, key);
    return *out ? 0 : config_fail(map, error, "the key \"%s\" is missing", key);
}

int config_check_map(const struct config_node *node, const char *const *known, struct error *error)
{
    if (!node || node->kind == CONFIG_EMPTY)
        return 0;
    if (node->kind == CONFIG_LIST)
        return config_fail(node, error, "expected \"key: value\" pairs, not a list");
    if (node->kind == CONFIG_SCALAR)
        return config_fail(node, error, "expected \"key: value\" pairs, not \"%.64s\"", node->text);
    for (size_t i = 0; known && i < node->count; i++)
        if (word_index(node->keys[i]->text, known) < 0)
            return unknown_word_fail(node->keys[i], "key", known, error);
    return 0;
}

size_t config_length(const struct config_node *node)
{
    if (!node || node->kind == CONFIG_EMPTY)
        return 0;
    return node->kind == CONFIG_LIST ? node->count : 1;
}

const struct config_node *config_item(const struct config_node *node, size_t index)
{
    assert(index < config_length(node));
    return node->kind == CONFIG_LIST ? node->items[index] : node;
}

int config_text(const struct config_node *node, const char **out, struct error *error)
{
    if (!node)
        return 0;
    if (node->kind == CONFIG_LIST || node->kind == CONFIG_MAP)
        return config_fail(node, error, "expected one value, not a %s",
                           node->kind == CONFIG_LIST ? "list" : "map");
    if (!node->text[0])
        return config_fail(node, error, "a value is missing");
    *out = node->text;
    return 0;
}

/* Returns 1 if `node` has text to parse, 0 if it is absent, or an error. */
static int has_text(const struct config_node *node, struct error *error)
{
    const char *text = NULL;
    int result = config_text(node, &text, error);

    return result < 0 ? result : text != NULL;
}

static int located(const struct config_node *node, int result, struct error *error)
{
    return result < 0 ? config_fail(node, error, "%s", error->message) : 0;
}

int config_boolean(const struct config_node *node, bool *out, struct error *error)
{
    int result = has_text(node, error);

    return result <= 0 ? result : located(node, boolean_parse(node->text, out, error), error);
}

int config_number(const struct config_node *node, uint64_t min, uint64_t max, uint64_t *out,
                  struct error *error)
{
    uint64_t value;
    int result = has_text(node, error);

    if (result <= 0)
        return result;
    if (located(node, number_parse(node->text, max, &value, error), error) < 0)
        return -EINVAL;
    if (value < min)
        return config_fail(node, error, "\"%s\" is too small: the least is %" PRIu64, node->text,
                           min);
    *out = value;
    return 0;
}

int config_u32(const struct config_node *node, uint32_t min, uint32_t max, uint32_t *out,
               struct error *error)
{
    uint64_t value = 0;
    int result = config_number(node, min, max, &value, error);

    if (node && result == 0)
        *out = (uint32_t)value;
    return result;
}

int config_size(const struct config_node *node, uint64_t *out, struct error *error)
{
    int result = has_text(node, error);

    return result <= 0 ? result : located(node, size_parse(node->text, out, error), error);
}

int config_rate(const struct config_node *node, uint64_t *out, struct error *error)
{
    int result = has_text(node, error);

    return result <= 0 ? result : located(node, rate_parse(node->text, out, error), error);
}

int config_duration(const struct config_node *node, double *out, struct error *error)
{
    int result = has_text(node, error);

    return result <= 0 ? result : located(node, duration_parse(node->text, out, error), error);
}

int config_choice(const struct config_node *node, const char *const *words, int *out,
                  struct error *error)
{
    int result = has_text(node, error);
    if (result <= 0)
        return result;

    int index = word_index(node->text, words);
    if (index < 0)
        return unknown_word_fail(node, "value", words, error);
    *out = index;
    return 0;
}

/*
 * The time of one decision among 1,000 rules, of which only the last matches. The topology is a
 * stand-in of 1,024 namespaces, with real links as device paths.
 */
#include "policy/world.h"

#include "reachd/base/loop.h"

#define RULES 1000
#define SAMPLES 4000
#define TARGET_SECONDS 100e-6
#define NQN "nqn.2025-01.org.example:bench"

enum rule_kind {
    BY_USER,
    BY_ALIAS,
    BY_DEVICE_PATH,
    BY_PATTERN,
    BY_GROUP,
    MIXED
};

static const char *const kind_names[] = {
    "users", "aliases", "device paths", "patterns", "reachability groups", "a mix of conditions"};

/* Each rule's source matches, so that its destination has to be looked at too. */
static void rule_print(FILE *stream, enum rule_kind kind, int index, const char *directory)
{
    fputs("- {action: deny, match: {", stream);
    switch (kind == MIXED ? (enum rule_kind)(index % MIXED) : kind) {
    case BY_USER:
        fprintf(stream, "user: [%d, %d]", 100000 + index, 200000 + index);
        break;
    case BY_ALIAS:
        fprintf(stream, "source: a0, destination: a%d", index);
        break;
    case BY_DEVICE_PATH:
        fprintf(stream, "source: %s/0, destination: %s/%d", directory, directory, index);
        break;
    case BY_PATTERN:
        fprintf(stream, "source: 'nqn.2025-*', destination: 'nqn.*:lab-%d'", index);
        break;
    default:
        fprintf(stream, "source: {nsid: 1}, destination: {reachability-group: %d}", index + 100);
    }
    fputs("}}\n", stream);
}

static struct policy *policy_make(enum rule_kind kind, const char *directory)
{
    struct policy *policy = NULL;
    struct error error;
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);

    fputs("namespaces:\n", stream);
    for (int i = 0; i < RULES; i++)
        fprintf(stream, "  a%d: uuid.%d\n", i, i);
    fputs("rules:\n", stream);
    for (int i = 1; i < RULES; i++)
        rule_print(stream, kind, i, directory);
    fputs("- {name: last, action: allow}\n", stream);
    fclose(stream);
    if (policy_from_text(text, &policy, &error) < 0)
        fprintf(stderr, "%s\n", error.message);
    free(text);
    return policy;
}

static bool measure(enum rule_kind kind, const char *directory)
{
    static double seconds[SAMPLES];
    struct policy *policy = policy_make(kind, directory);
    struct caller caller = {.uid = 61001};
    struct policy_question question = {&caller, &world.namespaces[0].end, NULL, MIB, NULL};
    struct decision decision = {.allowed = policy != NULL};

    for (size_t i = 0; i < SAMPLES && decision.allowed; i++) {
        double start = monotonic_now();

        question.destination = &world.namespaces[RULES + i % (WORLD_SIZE - RULES)].end;
        policy_decide(policy, world_topology(), &question, &decision);
        seconds[i] = monotonic_now() - start;
    }
    policy_unref(policy);
    if (!decision.allowed) {
        fprintf(stderr, "%s: the last rule did not decide\n", kind_names[kind]);
        return false;
    }
    qsort(seconds, SAMPLES, sizeof(*seconds), compare_doubles);
    printf("Decision among 1,000 rules on %s, stand-in topology, names already resolved\t"
           "median %.0f \u00b5s, p99 %.0f \u00b5s\tunder %.0f \u00b5s\t%s\n",
           kind_names[kind], seconds[SAMPLES / 2] * 1e6, seconds[SAMPLES * 99 / 100] * 1e6,
           TARGET_SECONDS * 1e6, seconds[SAMPLES / 2] < TARGET_SECONDS ? "met" : "missed");
    return true;
}

int main(void)
{
    char directory[] = "/dev/shm/reachd-XXXXXX";
    char link[16];
    bool ok = true;

    if (!mkdtemp(directory) || chdir(directory) < 0) {
        perror(directory);
        return EXIT_FAILURE;
    }
    for (int i = 0; i < WORLD_SIZE; i++) {
        snprintf(link, sizeof(link), "%d", i);
        ok = symlink(world_add(NQN, (uint32_t)i + 1)->wwid, link) == 0 && ok;
    }
    for (enum rule_kind kind = BY_USER; kind <= MIXED && ok; kind++)
        ok = measure(kind, directory);
    for (int i = 0; i < WORLD_SIZE; i++) {
        snprintf(link, sizeof(link), "%d", i);
        unlink(link);
    }
    return rmdir(directory) == 0 && ok ? EXIT_SUCCESS : EXIT_FAILURE;
}

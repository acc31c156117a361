#include "security.h"

#include "settings.h"

static int parse_tls_key(const char *text, struct secret *secret, struct error *error)
{
    struct tls_key key;
    int result = tls_key_parse(text, &key, error);

    *secret = key.secret;
    return result;
}

static void read_secret(struct reader *reader, const char *key,
                        int (*parse)(const char *text, struct secret *secret, struct error *error),
                        struct secret *secret)
{
    const char *text = NULL;

    read_text(reader, key, &text);
    if (text && word_compare(text, "none") == 0)
        *secret = (struct secret){0};
    else if (text && parse(text, secret, reader->error) < 0)
        reader_fail(reader, key, "cannot use %s: %s", key, reader->error->message);
}

static void read_authentication(struct reader *reader, struct security *security)
{
    static const char *const hashes[] = {"sha256", "sha384", "sha512", NULL};
    int hash = (int)MAX(security->hash, HASH_SHA256) - HASH_SHA256, group = (int)security->group;

    read_secret(reader, "dhchap_secret", secret_parse_dhchap, &security->host_secret);
    read_secret(reader, "dhchap_ctrl_secret", secret_parse_dhchap, &security->controller_secret);
    read_choice(reader, "dhchap_hash", hashes, &hash);
    /* To YAML, the name of the null group is no value at all. */
    if (reader_get(reader, "dhchap_group") &&
        reader_get(reader, "dhchap_group")->kind == CONFIG_EMPTY)
        group = DH_NULL;
    else
        read_choice(reader, "dhchap_group", dh_group_names, &group);
    security->hash = (enum hash_id)(HASH_SHA256 + hash);
    security->group = (enum dh_group)group;
}

static void read_tls(struct reader *reader, struct security *security)
{
    static const char *const derivations[] = {"rfc", "legacy", NULL};
    uint32_t version = security->tls_form.identity_version;
    int derivation = security->tls_form.is_legacy;

    read_secret(reader, "tls_key", parse_tls_key, &security->tls_key);
    read_u32(reader, "tls_identity", 0, 1, &version);
    read_choice(reader, "tls_derivation", derivations, &derivation);
    security->tls_form = (struct tls_key_form){(uint8_t)version, derivation == 1};
}

void read_security(struct reader *reader, struct security *security)
{
    bool agrees_to_digests = !security->declines_digests;

    read_boolean(reader, "digests", &agrees_to_digests);
    security->declines_digests = !agrees_to_digests;
    read_authentication(reader, security);
    read_tls(reader, security);
}

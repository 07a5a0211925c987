package mikey

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// record is a run of "name : value" lines in Streamwide's file.
type record map[string]string

// streamwide returns the records that have a field.
func streamwide(t *testing.T, field string) (records []record) {
	data, err := os.ReadFile(testenv.Shared(t, "samples", "streamwide", "vectors.md"))
	require.NoError(t, err)
	current := record{}
	for line := range strings.Lines(strings.ReplaceAll(string(data), "generated uid", "uid:") + "\n#") {
		if line[0] == '#' || line[0] == '*' {
			if current[field] != "" {
				records = append(records, current)
			}
			current = record{}
		} else if name, value, ok := strings.Cut(line, ":"); ok {
			current[strings.Trim(name, " *")] = strings.TrimSpace(value)
		}
	}
	return records
}

func (r record) number(t *testing.T, name string) uint64 {
	n, err := strconv.ParseUint(r[name], 10, 64)
	require.NoError(t, err)
	return n
}

func unhex(t testing.TB, digits string) []byte {
	data, err := hex.DecodeString(digits)
	require.NoError(t, err)
	return data
}

func TestStreamwidesUserIDs(t *testing.T) {
	records := streamwide(t, "uid")
	require.Len(t, records, 5)
	for _, r := range records {
		calendar := Calendar{r["kms_uri"], r.number(t, "key_period"), r.number(t, "key_period_offset")}
		assert.Equal(t, UID(unhex(t, r["uid"])), calendar.UID(r["uri"], Period(r.number(t, "current_key_period_no"))))
	}
}

func TestStreamwidesMessages(t *testing.T) {
	kms := streamwide(t, "PubEncKey")[0]
	domain, err := NewDomain(Calendar{kms["KmsUri"], kms.number(t, "UserKeyPeriod"), kms.number(t, "UserKeyOffset")},
		unhex(t, kms["PubEncKey"]), unhex(t, kms["PubAuthKey"]))
	require.NoError(t, err)
	sets := map[string]*KeySet{}
	for _, r := range streamwide(t, "UserDecryptKey") {
		sets[r["UserUri"]], err = NewKeySet(domain, r["UserUri"], Period(r.number(t, "KeyPeriodNo")),
			unhex(t, r["UserDecryptKey"]), unhex(t, r["UserSigningKeySSK"]), unhex(t, r["UserPubTokenPVT"]))
		require.NoError(t, err)
	}
	records := streamwide(t, "I-MESSAGE")
	require.Len(t, records, 4)
	for _, r := range records {
		data, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(r["I-MESSAGE"], "mikey "))
		require.NoError(t, err)
		m, err := Parse(data)
		require.NoError(t, err)
		require.NoError(t, m.Verify(domain))
		assert.True(t, m.From(domain, r["Initiator URI"]))
		assert.False(t, m.From(domain, r["Responder URI"]))
		_, _, err = sets[r["Initiator URI"]].Open(m)
		require.ErrorIs(t, err, ErrNotOurs)

		key, parameters, err := sets[r["Responder URI"]].Open(m)
		require.NoError(t, err)
		name := map[Purpose]string{GMK: "GMK", PCK: "PCK", CSK: "CSK"}[key.ID.Purpose()]
		assert.Equal(t, r[name], hex.EncodeToString(key.Secret()))
		assert.Equal(t, r[name+"-ID"], fmt.Sprintf("%08x", key.ID))
		assert.Equal(t, r[name+"-RAND"], hex.EncodeToString(key.Rand))
		assert.False(t, parameters.Revoked)
		if r["GUK-ID"] != "" {
			assert.Equal(t, r["GUK-ID"], fmt.Sprintf("%08x", key.UserKeyID(r["Responder URI"])))
		}
	}
}

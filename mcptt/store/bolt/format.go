package bolt

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/mcptt-go/sdk/mcptt"
)

// Format 1 has two buckets. "mcptt" holds the key "format", in decimal digits.
// "records" holds each value followed by the CRC-32C of its key and itself, and the
// bucket's sequence is the number of records. bbolt checks neither by itself.
const format = 1

var (
	headerBucket  = []byte("mcptt")
	formatKey     = []byte("format")
	recordsBucket = []byte("records")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func seal(record mcptt.Record) []byte {
	if record.Value == nil {
		return nil
	}
	sealed := append(make([]byte, 0, len(record.Value)+crc32.Size), record.Value...)
	return binary.BigEndian.AppendUint32(sealed, checksum([]byte(record.Key), record.Value))
}

func unseal(key, sealed []byte) ([]byte, error) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, fmt.Errorf("%w: a record fails its checksum", ErrDamaged)
	}
	return sealed[:end], nil
}

func initialise(tx *bbolt.Tx) error {
	header, err := tx.CreateBucket(headerBucket)
	if err != nil {
		return err
	}
	if _, err := tx.CreateBucket(recordsBucket); err != nil {
		return err
	}
	return header.Put(formatKey, []byte(strconv.Itoa(format)))
}

func apply(tx *bbolt.Tx, batch []*save) error {
	var records []mcptt.Record
	for _, job := range batch {
		records = append(records, job.records...)
	}
	// bbolt splits a page only at the commit, so keys out of order cost their square.
	slices.SortStableFunc(records, func(a, b mcptt.Record) int { return cmp.Compare(a.Key, b.Key) })

	bucket := tx.Bucket(recordsBucket)
	count := bucket.Sequence()
	for _, record := range records {
		key := []byte(record.Key)
		if bucket.Get(key) != nil {
			count--
		}
		var err error
		if record.Value == nil {
			err = bucket.Delete(key)
		} else {
			err = bucket.Put(key, record.Value)
			count++
		}
		if err != nil {
			return err
		}
	}
	return bucket.SetSequence(count)
}

func checkContent(tx *bbolt.Tx) error {
	header, records := tx.Bucket(headerBucket), tx.Bucket(recordsBucket)
	if header == nil {
		return ErrForeign
	}
	switch found, _ := strconv.Atoi(string(header.Get(formatKey))); {
	case found > format:
		return fmt.Errorf("%w: its format is %d, and this one reads %d", ErrNewerFormat, found, format)
	case found < 1 || records == nil:
		return fmt.Errorf("%w: its header is incomplete", ErrDamaged)
	}
	var count uint64
	err := records.ForEach(func(key, sealed []byte) error {
		count++
		_, err := unseal(key, sealed)
		return err
	})
	if err == nil && count != records.Sequence() {
		return fmt.Errorf("%w: it has %d of its %d records", ErrDamaged, count, records.Sequence())
	}
	return err
}

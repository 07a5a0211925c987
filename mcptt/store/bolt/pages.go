package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"os"
)

// bbolt trusts its pages. Its own Tx.Check follows a cycle until the stack
// overflows, which no recover can catch, and it takes a damaged newest meta page as
// leave to forget the last commit. So the structure of its file (version 2, in the
// machine's byte order) is checked here, with plain reads.
//
//	page     id u64, flags u16, count u16, overflow u32, then count elements
//	meta     magic, version, page size, flags u32; root, sequence, freelist, pages, txid, checksum u64
//	branch   offset u32, key size u32, child u64
//	leaf     flags u32, offset u32, key size u32, value size u32
//	bucket   root u64, sequence u64, then a page if root is 0
const (
	headerSize  = 16
	elementSize = 16
	metaSize    = 64

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10
	bucketLeaf   = 0x01

	maxTreeDepth = 64
)

var native = binary.NativeEndian

func u32(data []byte, at uint64) uint64 { return uint64(native.Uint32(data[at:])) }
func u64(data []byte, at uint64) uint64 { return native.Uint64(data[at:]) }

type pageChecker struct {
	file     *os.File
	pageSize uint64
	// claimed marks each page that has been found a use.
	claimed []bool
}

func checkPages(file *os.File, pageSize int) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if pageSize < headerSize+metaSize {
		return errors.New("its page size is too small")
	}
	c := pageChecker{file: file, pageSize: uint64(pageSize), claimed: make([]bool, 2)}
	var newest []byte
	for id := range uint64(2) {
		page, err := c.read(id)
		if err != nil {
			return err
		}
		meta, sum := page[headerSize:], fnv.New64a()
		_, _ = sum.Write(meta[:56])
		if native.Uint16(page[8:]) != metaPage || sum.Sum64() != u64(meta, 56) {
			return fmt.Errorf("meta page %d fails its checksum", id)
		}
		if newest == nil || u64(meta, 48) > u64(newest, 48) {
			newest = meta
		}
	}
	root, freelist, pages := u64(newest, 16), u64(newest, 32), u64(newest, 40)
	if pages < 2 || pages > uint64(info.Size())/c.pageSize {
		return errors.New("it has been cut short")
	}
	c.claimed = append(c.claimed, make([]bool, pages-2)...)
	if _, err := c.tree(root, 0); err != nil || freelist == math.MaxUint64 {
		return err
	}
	return c.freelist(freelist)
}

func (c *pageChecker) claim(id uint64) error {
	if id >= uint64(len(c.claimed)) || c.claimed[id] {
		return fmt.Errorf("page %d is out of range or used twice", id)
	}
	c.claimed[id] = true
	return nil
}

// read returns a page with its overflow, and claims them.
func (c *pageChecker) read(id uint64) ([]byte, error) {
	var data []byte
	for next := id; next == id || next <= id+u32(data, 12); next++ {
		if err := c.claim(next); err != nil {
			return nil, err
		}
		page := make([]byte, c.pageSize)
		if _, err := c.file.ReadAt(page, int64(next*c.pageSize)); err != nil {
			return nil, err
		}
		if data = append(data, page...); u64(data, 0) != id {
			return nil, fmt.Errorf("page %d has another's number", id)
		}
	}
	return data, nil
}

// tree checks the pages from id down, and returns their first key.
func (c *pageChecker) tree(id uint64, depth int) ([]byte, error) {
	page, err := c.read(id)
	if err != nil {
		return nil, err
	}
	return c.node(page, depth)
}

var errBadPage = errors.New("a page is malformed")

func (c *pageChecker) node(page []byte, depth int) (first []byte, err error) {
	size := uint64(len(page))
	if size < headerSize || depth > maxTreeDepth {
		return nil, errBadPage
	}
	flags, count := native.Uint16(page[8:]), uint64(native.Uint16(page[10:]))
	if flags != leafPage && (flags != branchPage || count == 0) || headerSize+count*elementSize > size {
		return nil, errBadPage
	}
	var previous []byte
	for i := range count {
		at := headerSize + i*elementSize
		start, keySize, valueSize := at+u32(page, at), u32(page, at+4), uint64(0)
		if flags == leafPage {
			start, keySize, valueSize = at+u32(page, at+4), u32(page, at+8), u32(page, at+12)
		}
		if start+keySize+valueSize > size {
			return nil, errBadPage
		}
		key, value := page[start:start+keySize], page[start+keySize:start+keySize+valueSize]
		if bytes.Compare(previous, key) >= 0 {
			return nil, errors.New("its keys are out of order")
		}
		if previous = key; i == 0 {
			first = key
		}
		switch {
		case flags == branchPage:
			err = c.branch(key, u64(page, at+8), depth)
		case u32(page, at)&bucketLeaf != 0:
			err = c.bucket(value, depth)
		}
		if err != nil {
			return nil, err
		}
	}
	return first, nil
}

func (c *pageChecker) branch(key []byte, child uint64, depth int) error {
	first, err := c.tree(child, depth+1)
	if err == nil && !bytes.Equal(first, key) {
		return fmt.Errorf("page %d is under the wrong key", child)
	}
	return err
}

func (c *pageChecker) bucket(value []byte, depth int) (err error) {
	switch {
	case len(value) < headerSize:
		err = errBadPage
	case u64(value, 0) == 0:
		_, err = c.node(value[headerSize:], depth+1)
	default:
		_, err = c.tree(u64(value, 0), depth+1)
	}
	return err
}

// freelist makes sure that no page in use will be given out again.
func (c *pageChecker) freelist(id uint64) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[headerSize:]
	if count == math.MaxUint16 {
		count, ids = u64(ids, 0), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids))/8 {
		return errors.New("its list of free pages is malformed")
	}
	for i := range count {
		if err := c.claim(u64(ids, 8*i)); err != nil {
			return err
		}
	}
	return nil
}

// Stores 4000 keys with gomemcache. Usage: go run warm.go HOST:PORT...
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
)

func main() {
	client := memcache.New(os.Args[1:]...)
	client.Timeout = 20 * time.Second
	for i := 0; i < 4000; i++ {
		item := memcache.Item{Key: fmt.Sprintf("user:{%d}:name", i), Value: []byte(strconv.Itoa(i))}
		if err := client.Set(&item); err != nil {
			log.Fatal(err)
		}
	}
}

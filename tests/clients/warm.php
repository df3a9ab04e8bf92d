<?php

// Stores 1000 keys with PHP's memcached. Usage: warm.php default|compatible|consistent HOST:PORT:WEIGHT...

$client = new Memcached();
if ($argv[1] === 'compatible') {
    $client->setOption(Memcached::OPT_LIBKETAMA_COMPATIBLE, true);
} elseif ($argv[1] === 'consistent') {
    $client->setOption(Memcached::OPT_DISTRIBUTION, Memcached::DISTRIBUTION_CONSISTENT);
}
// In text mode it refuses keys that are not ASCII.
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, true);
foreach (array_slice($argv, 2) as $server) {
    [$host, $port, $weight] = explode(':', $server);
    $client->addServer($host, (int) $port, (int) $weight);
}
for ($i = 0; $i < 1000; $i++) {
    if (!$client->set("user:$i:é", (string) $i)) {
        fwrite(STDERR, $client->getResultMessage() . "\n");
        exit(1);
    }
}

<?php
// Usage: with_php.php text|binary|session store|check HOST:PORT. Fails at the first surprise.

[, $variant, $phase, $address] = $argv;

function expect($found, $wanted): void
{
    if ($found !== $wanted) {
        throw new Exception(sprintf('expected %.100s, got %.100s', serialize($wanted), serialize($found)));
    }
}

function useSession(string $phase, string $address, array $record): void
{
    ini_set('session.save_handler', 'memcached');
    ini_set('session.save_path', $address);
    session_id('visitor');
    expect(session_start(), true);
    if ($phase === 'check') {
        expect($_SESSION, ['record' => $record]);
        expect(session_destroy(), true);
        session_id('visitor');
        expect(session_start(), true);
        expect($_SESSION, []);
    }
    $_SESSION['record'] = $record;
    expect(session_write_close(), true);
}

function useCache(string $phase, Memcached $cache, array $items): void
{
    if ($phase === 'store') {
        expect($cache->setMulti($items), true);
        return;
    }
    expect($cache->getMulti([...array_keys($items), 'missing']), $items);
    expect($cache->get('missing'), false);
    expect($cache->getResultCode(), Memcached::RES_NOTFOUND);
    expect($cache->add('small', 'other'), false);
    expect($cache->touch('large', 100), true);
    expect($cache->append('small', '>'), true);
    expect($cache->get('small'), $items['small'] . '>');
    expect($cache->increment('counter', 5), 15);
    $token = $cache->get('record', null, Memcached::GET_EXTENDED)['cas'];
    expect([$cache->cas($token, 'record', 'won'), $cache->cas($token, 'record', 'lost')], [true, false]);
    expect($cache->delete('record'), true);
    expect(array_values($cache->getVersion()), ['1.6.45']);
}

$record = ['name' => 'Zoë', 'scores' => range(0, 99)];
if ($variant === 'session') {
    useSession($phase, $address, $record);
} else {
    $cache = new Memcached();
    $cache->setOption(Memcached::OPT_BINARY_PROTOCOL, $variant === 'binary');
    $cache->setOption(Memcached::OPT_COMPRESSION, false);
    $cache->addServer(...explode(':', $address));
    useCache($phase, $cache, [
        'small' => str_repeat('s', 200),
        'large' => str_repeat(pack('C*', ...range(0, 255)), 2000),
        'record' => $record,
        // Blanks after a number are ignored, and make it long enough for flash.
        'counter' => str_pad('10', 100),
    ]);
}
echo "done\n";

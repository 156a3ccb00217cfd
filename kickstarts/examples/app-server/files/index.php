<?php
// PostgreSQL knows the web server by its Unix account, so the image holds no password.
$database = new PDO('pgsql:dbname=app');
$greeting = $database->query('SELECT text FROM greetings ORDER BY id LIMIT 1')->fetchColumn();
?>
<!DOCTYPE html>
<title>Application server</title>
<h1><?= htmlspecialchars($greeting) ?></h1>

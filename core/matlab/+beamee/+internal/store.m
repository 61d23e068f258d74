function path = store(folder, name, variables) %#ok<INUSD>
% Save the fields of a struct as FOLDER/NAME.mat.
path = fullfile(folder, [name '.mat']);
save(path, '-struct', 'variables', '-v7');
end
